<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">
    <location netOffset="300.00,0.00" convBoundary="0.00,0.00,1400.00,250.00" origBoundary="-300.00,0.00,1100.00,250.00" projParameter="!"/>
    <edge id=":A_0" function="internal">
        <lane id=":A_0_0" index="0" speed="13.90" length="9.76" shape="298.50,-4.80 301.26,-4.30 303.02,-3.20 304.78,-2.10 307.54,-1.60"/>
    </edge>
    <edge id=":A_1" function="internal">
        <lane id=":A_1_0" index="0" speed="13.11" length="9.04" shape="298.50,-1.60 301.08,-1.34 302.73,-0.60 304.26,0.58 306.46,2.15"/>
    </edge>
    <edge id=":B_0" function="internal">
        <lane id=":B_0_0" index="0" speed="13.90" length="9.76" shape="1092.46,-1.60 1095.22,-2.10 1096.98,-3.20 1098.74,-4.30 1101.50,-4.80"/>
    </edge>
    <edge id=":B_1" function="internal">
        <lane id=":B_1_0" index="0" speed="13.11" length="9.04" shape="1093.54,2.15 1095.74,0.58 1097.27,-0.60 1098.92,-1.34 1101.50,-1.60"/>
    </edge>
    <edge id=":L_0" function="internal">
        <lane id=":L_0_0" index="0" speed="3.99" length="1.79" shape="699.15,247.58 699.58,247.78 700.00,247.85 700.42,247.78 700.85,247.58"/>
    </edge>
    <edge id=":S_0" function="internal">
        <lane id=":S_0_0" index="0" speed="13.90" length="0.10" shape="700.00,-1.60 700.00,-1.60"/>
    </edge>
    <edge id="in" from="O" to="A" priority="-1">
        <lane id="in_0" index="0" speed="13.90" length="298.50" shape="0.00,-4.80 298.50,-4.80"/>
        <lane id="in_1" index="1" speed="13.90" length="298.50" shape="0.00,-1.60 298.50,-1.60"/>
    </edge>
    <edge id="l1" from="A" to="L" priority="-1">
        <lane id="l1_0" index="0" speed="13.90" length="463.08" shape="306.46,2.15 699.15,247.58"/>
    </edge>
    <edge id="l2" from="L" to="B" priority="-1">
        <lane id="l2_0" index="0" speed="13.90" length="463.08" shape="700.85,247.58 1093.54,2.15"/>
    </edge>
    <edge id="out" from="B" to="D" priority="-1">
        <lane id="out_0" index="0" speed="13.90" length="298.50" shape="1101.50,-4.80 1400.00,-4.80"/>
        <lane id="out_1" index="1" speed="13.90" length="298.50" shape="1101.50,-1.60 1400.00,-1.60"/>
    </edge>
    <edge id="s1" from="A" to="S" priority="-1">
        <lane id="s1_0" index="0" speed="13.90" length="392.46" shape="307.54,-1.60 700.00,-1.60"/>
    </edge>
    <edge id="s2" from="S" to="B" priority="-1">
        <lane id="s2_0" index="0" speed="13.90" length="392.46" shape="700.00,-1.60 1092.46,-1.60"/>
    </edge>
    <junction id="A" type="priority" x="300.00" y="0.00" incLanes="in_0 in_1" intLanes=":A_0_0 :A_1_0" shape="305.61,3.51 307.31,0.79 307.54,0.00 307.54,-3.20 305.54,-3.44 304.13,-4.03 301.91,-5.57 300.50,-6.16 298.50,-6.40 298.50,0.00 301.36,0.44 302.28,0.97 303.16,1.66 304.19,2.52">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B" type="priority" x="1100.00" y="0.00" incLanes="s2_0 l2_0" intLanes=":B_0_0 :B_1_0" shape="1101.50,0.00 1101.50,-6.40 1099.50,-6.16 1098.09,-5.57 1095.87,-4.03 1094.46,-3.44 1092.46,-3.20 1092.46,0.00 1092.69,0.79 1094.39,3.51 1096.84,1.66 1097.72,0.97 1098.64,0.44 1099.83,0.11">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="D" type="dead_end" x="1400.00" y="0.00" incLanes="out_0 out_1" intLanes="" shape="1400.00,-6.40 1400.00,0.00"/>
    <junction id="L" type="priority" x="700.00" y="250.00" incLanes="l1_0" intLanes=":L_0_0" shape="701.70,248.94 700.00,246.23 698.30,248.94 699.43,249.41 700.00,249.47 700.57,249.41 701.13,249.23">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>
    <junction id="O" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-6.40"/>
    <junction id="S" type="priority" x="700.00" y="0.00" incLanes="s1_0" intLanes=":S_0_0" shape="700.00,0.00 700.00,-3.20 700.00,0.00">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>
    <connection from="in" to="s1" fromLane="0" toLane="0" via=":A_0_0" dir="s" state="M"/>
    <connection from="in" to="l1" fromLane="1" toLane="0" via=":A_1_0" dir="L" state="M"/>
    <connection from="l1" to="l2" fromLane="0" toLane="0" via=":L_0_0" dir="r" state="M"/>
    <connection from="l2" to="out" fromLane="0" toLane="1" via=":B_1_0" dir="s" state="M"/>
    <connection from="s1" to="s2" fromLane="0" toLane="0" via=":S_0_0" dir="s" state="M"/>
    <connection from="s2" to="out" fromLane="0" toLane="0" via=":B_0_0" dir="s" state="M"/>
    <connection from=":A_0" to="s1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A_1" to="l1" fromLane="0" toLane="0" dir="L" state="M"/>
    <connection from=":B_0" to="out" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_1" to="out" fromLane="0" toLane="1" dir="s" state="M"/>
    <connection from=":L_0" to="l2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":S_0" to="s2" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
